local clock = require('store.clock')
local lanes = require('store.outbound.lanes')
local queue, args = ...

local LONGEST_LANE = 100

if not redis.call('SET', queue .. ':seen:' .. args.id, 1, 'NX', 'EX', 3600) then return end
local lane = lanes.key_of(args.lane)
redis.call('RPUSH', lane, args.delivery)
-- A full lane drops its second oldest delivery, since the oldest may be in flight.
if redis.call('LLEN', lane) > LONGEST_LANE then
  redis.call('LREM', lane, 1, redis.call('LINDEX', lane, 1))
end
redis.call('ZADD', lanes.due, 'NX', clock.ms, args.lane)
