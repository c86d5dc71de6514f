local clock = require('store.clock')
local lanes = require('store.outbound.lanes')
local _, args = ...

-- Another score means that the lease has expired, and another node has taken the lane.
if tonumber(redis.call('ZSCORE', lanes.due, args.lane)) ~= args.expires_at then return end
local lane = lanes.key_of(args.lane)
if not args.counts_as_attempt then redis.call('HINCRBY', lanes.attempts, args.lane, -1) end
if not args.retry_in_ms then
  lanes.drop_body(redis.call('LPOP', lane) or '')
  redis.call('HDEL', lanes.attempts, args.lane)
end
if redis.call('EXISTS', lane) == 1 then
  redis.call('ZADD', lanes.due, clock.ms + (args.retry_in_ms or 0), args.lane)
else
  redis.call('ZREM', lanes.due, args.lane)
end
