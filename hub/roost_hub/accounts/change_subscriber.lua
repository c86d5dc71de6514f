-- Look at, approve or remove one subscriber. Returns {since, is pending}, or nothing.
local subscribers, pending, user, action = KEYS[1], KEYS[1] .. ':pending', unpack(ARGV)
local since = redis.call('ZSCORE', subscribers, user)
if not since then return false end
if action ~= 'look' then redis.call('SREM', pending, user) end
if action == 'approve' then redis.call('SADD', subscribers .. ':approved', user) end
if action == 'remove' then
  redis.call('ZREM', subscribers, user)
  redis.call('SREM', subscribers .. ':approved', user)
end
return {since, redis.call('SISMEMBER', pending, user)}
