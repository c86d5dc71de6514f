-- Try a lane's first delivery again after a delay, or (with a delay of 0) move on to its next.
--include store/outbound/lanes
local lane, lease, delay = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
if tonumber(redis.call('ZSCORE', due, lane)) ~= lease then return end
if delay == 0 then
  redis.call('LPOP', lane_key(lane))
  redis.call('HDEL', attempts, lane)
end
if redis.call('EXISTS', lane_key(lane)) == 1 then
  redis.call('ZADD', due, now + delay, lane)
else
  redis.call('ZREM', due, lane)
end
