-- One page of a caller's sessions, newest first, as {key, title, last active, has an open call}.
--include agents/slot
local caller, offset, limit, found = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), {}
for _, key in ipairs(redis.call('ZRANGE', sessions_key(caller), offset, offset + limit - 1, 'REV')) do
  local title, last_active, last_call =
    unpack(redis.call('HMGET', session_key(caller, key), 'title', 'last_active', 'last_call'))
  if title then
    found[#found + 1] = {key, title, last_active, redis.call('ZSCORE', open_calls, last_call) and 1 or 0}
  end
end
return found
