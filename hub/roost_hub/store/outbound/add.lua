--include store/outbound/lanes
local lane, id, delivery = unpack(ARGV)
if redis.call('SET', KEYS[1] .. ':seen:' .. id, 1, 'NX', 'EX', 3600) then
  redis.call('RPUSH', lane_key(lane), delivery)
  -- A lane whose receiver is down sheds its oldest news, but not the first: that may be in flight.
  if redis.call('LLEN', lane_key(lane)) > 100 then
    redis.call('LREM', lane_key(lane), 1, redis.call('LINDEX', lane_key(lane), 1))
  end
  redis.call('ZADD', due, 'NX', now, lane)
end
