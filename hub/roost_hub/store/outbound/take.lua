-- Lease the first delivery of each lane that is due, as {lane, lease, attempt, delivery}.
--include store/outbound/lanes
local lease, most, taken = now + ARGV[1], ARGV[2], {}
for _, lane in ipairs(redis.call('ZRANGE', due, 0, now, 'BYSCORE', 'LIMIT', 0, most)) do
  redis.call('ZADD', due, lease, lane)
  local attempt = redis.call('HINCRBY', attempts, lane, 1)
  taken[#taken + 1] = {lane, lease, attempt, redis.call('LINDEX', lane_key(lane), 0)}
end
return taken
