-- Add, remove or list senders. Adding returns 0 if the list is full.
--include store/old_clock
--include features/mail/old_mailbox
local action, sender, most = unpack(ARGV)
if action == 'list' then return redis.call('SMEMBERS', allowlist) end
if action == 'remove' then return redis.call('SREM', allowlist, sender) end
if redis.call('SISMEMBER', allowlist, sender) == 1 then return 1 end
return redis.call('SCARD', allowlist) < tonumber(most) and redis.call('SADD', allowlist, sender) or 0
