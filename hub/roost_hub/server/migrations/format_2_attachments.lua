local blobs = require('store.blobs')
local clock = require('store.clock')
local slot, args = ...

local record = cjson.decode(args.record)
local file = slot .. ':file:' .. record.id
if redis.call('EXISTS', file) == 1 then return {is_new = false} end

local bytes = math.max(record.blob.size, 4096)
local use = record.attached_by .. '\n\n' .. record.id .. '\n'
redis.call('HSET', file, 'record', args.record, 'bytes', bytes)
blobs.keep(record.blob.id, nil)
redis.call('HSET', file .. ':uses', use, string.format('%d 0', clock.ms))
redis.call('ZADD', slot .. ':files:uses', 0, use)
redis.call('ZADD', slot .. ':files:due', clock.ms + args.lifetime_ms, use)
redis.call('ZADD', slot .. ':files:of:' .. record.caller, clock.us, record.id)
redis.call('HINCRBY', slot .. ':storage', 'files', bytes)
redis.call('HINCRBY', slot .. ':storage', 'total', bytes)
return {is_new = true}
