-- Add a subscriber, who waits for approval unless `approved`. Returns {since, is pending}.
--include store/old_clock
local subscribers, pending, user, approved = KEYS[1], KEYS[1] .. ':pending', unpack(ARGV)
local added = redis.call('ZADD', subscribers, 'NX', now, user) == 1
if approved == '1' then
  redis.call('SREM', pending, user)
elseif added then
  redis.call('SADD', pending, user)
end
return {redis.call('ZSCORE', subscribers, user), redis.call('SISMEMBER', pending, user)}
