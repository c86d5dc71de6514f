-- Put a message in its recipient's mailbox. Returns an outcome, whether an audit must be arranged
-- to sweep it out in time, and the nodes to tell.
--include store/old_clock
--include features/mail/old_mailbox
local sender, is_allowed, id, expires_at, most_pending, entry = unpack(ARGV)
local state = standing()
if state ~= 'active' then return {state} end
if is_allowed ~= '1' and redis.call('SISMEMBER', allowlist, sender) == 0 then return {'not allowed'} end
if entry == '' or tonumber(expires_at) <= now then return {'untimely'} end
if redis.call('EXISTS', message_key(id)) == 1 then return {'duplicate'} end
if redis.call('ZCOUNT', pending, '(' .. now, '+inf') >= tonumber(most_pending) then return {'full'} end

local entry_id = redis.call('XADD', mailbox, '*', 'entry', entry)
redis.call('SET', message_key(id), entry_id, 'PXAT', expires_at)
redis.call('ZADD', pending, expires_at, entry_id)
if redis.call('PEXPIRETIME', pending) < tonumber(expires_at) then
  redis.call('PEXPIREAT', pending, expires_at)
  redis.call('PEXPIREAT', mailbox, expires_at)
end
local due = redis.call('PEXPIRETIME', sweep_due)
local is_sooner = due < 0 or tonumber(expires_at) < due
if is_sooner then redis.call('SET', sweep_due, 1, 'PXAT', expires_at) end
return {'stored', is_sooner and 1 or 0, unpack(waiting_nodes())}
