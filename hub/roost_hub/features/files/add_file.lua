local blobs = require('store.blobs')
local clock = require('store.clock')
local files = require('features.files.files')
local _, args = ...

local record = cjson.decode(args.record)
local id = record.id
if not files.charged(args.upload_id) then return {outcome = 'lapsed'} end
if files.caller(id) then return {outcome = 'exists'} end
if not blobs.keep(record.blob.id, nil) then return {outcome = 'lapsed'} end

redis.call('HSET', files.key(id), 'record', args.record)
files.charge(id, files.cost(record.blob.size))
files.remove(args.upload_id)
local list = files.list_key(record.caller)
redis.call('ZADD', list, clock.next_score(list), id)
if args.use then
  files.add_use(id, args.use)
else
  redis.call('ZADD', files.due, clock.ms + args.unused_ms, id)
end
return {outcome = 'added'}
