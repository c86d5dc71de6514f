local blobs = require('store.blobs')
local slot = require('agents.slot')
local records = require('calls.record')
local _, args = ...

-- Another node may have been quicker, or the call may have been deleted.
local record = records.load(args.ref)
if not (record and record.content and record.ended == args.ended) then
  if args.blob_id then blobs.drop(args.blob_id) end
  return slot.result({})
end

-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('HDEL', slot.call_key(record.content), 'watchers')
if redis.call('EXISTS', slot.call_key(record.content)) == 0 then -- The store has evicted it.
  records.drop_content(record)
elseif args.blob_id and blobs.keep(args.blob_id) then
  records.unlink_content(record)
  record.blob, record.has_no_log = args.blob_id, record.has_no_log or args.has_no_log or nil
end
records.save_ended(args.ref, record)
return slot.result({})
