local blobs = require('store.blobs')
local clock = require('store.clock')
local lanes = require('store.outbound.lanes')
local queue, args = ...

local LONGEST_LANE = 100

if args.blob_id and not blobs.exists(args.blob_id) then return {has_expired = true} end
-- A removal comes first, so that a full store takes what a deletion or an archiving announces.
redis.call('ZREM', lanes.due, '')
if not redis.call('SET', queue .. ':seen:' .. args.id, 1, 'NX', 'EX', 3600) then
  if args.blob_id then blobs.drop(args.blob_id) end
  return {has_dropped = blobs.was_dropped}
end
local lane = lanes.key_of(args.lane)
redis.call('RPUSH', lane, args.delivery)
if args.blob_id then
  blobs.keep(args.blob_id)
  redis.call('HSET', lanes.bodies, redis.sha1hex(args.delivery), args.blob_id)
end
-- A full lane drops its second oldest delivery, since the oldest may be in flight.
if redis.call('LLEN', lane) > LONGEST_LANE then
  local dropped = redis.call('LINDEX', lane, 1)
  redis.call('LREM', lane, 1, dropped)
  lanes.drop_body(dropped)
end
redis.call('ZADD', lanes.due, 'NX', clock.ms, args.lane)
return {has_dropped = blobs.was_dropped}
