local history = require('calls.history')
local records = require('calls.record')
local _, args = ...

local caller, key = args.caller_id, args.session_key
if redis.call('HEXISTS', history.session_key(caller, key), 'title') == 0 then return end
if args.partition and not history.is_in_partition(caller, key, args.partition) then return end
local list = records.turns_key(caller, key)
history.drop_older(list, args.retention_ms)

local total = redis.call('ZCARD', list)
if args.before_ref then total = redis.call('ZRANK', list, args.before_ref) or 0 end
local turns, last = {}, math.min(args.offset + args.limit, total) - 1
for _, ref in ipairs(last >= args.offset and redis.call('ZRANGE', list, args.offset, last) or {}) do
  local record = records.load(ref)
  if record then table.insert(turns, records.summary(ref, record)) end
end
return {total = total, turns = turns}
