-- Count one use within a sliding window. Returns 0, or the milliseconds until there is room.
--include lib/clock
local uses, id, limit, window = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
redis.call('ZREMRANGEBYSCORE', uses, 0, now - window)
if redis.call('ZCARD', uses) >= limit then
  return redis.call('ZRANGE', uses, -limit, -limit, 'WITHSCORES')[2] + window - now
end
redis.call('ZADD', uses, now, id)
redis.call('PEXPIRE', uses, window)
return 0
