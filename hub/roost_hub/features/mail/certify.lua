-- Store an agent's certificate, unless that would change its owner or go back in time.
--include store/old_clock
--include features/mail/old_mailbox
local record, owner, key, issued_at, expires_at, digest, may_be_first = unpack(ARGV)
if redis.call('EXISTS', KEYS[1]) == 0 then return 'deleted' end
if redis.call('EXISTS', KEYS[1] .. ':revoked') == 1 then return 'revoked' end

local old_owner, old_issued_at, old_digest =
  unpack(redis.call('HMGET', certificate, 'owner', 'issued_at', 'digest'))
if not old_owner then
  if may_be_first ~= '1' then return 'owned' end
elseif old_owner ~= owner then
  return 'other owner'
elseif old_digest == digest then
  return 'stored'
elseif tonumber(issued_at) <= tonumber(old_issued_at) then
  return 'older'
end
redis.call('HSET', certificate, 'record', record, 'owner', owner, 'key', key,
  'issued_at', issued_at, 'expires_at', expires_at, 'digest', digest)
return 'stored'
