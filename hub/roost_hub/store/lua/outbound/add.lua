--include lib/outbound
local lane, id, delivery = unpack(ARGV)
if redis.call('SET', KEYS[1] .. ':seen:' .. id, 1, 'NX', 'EX', 3600) then
  redis.call('RPUSH', lane_key(lane), delivery)
  redis.call('ZADD', due, 'NX', now, lane)
end
