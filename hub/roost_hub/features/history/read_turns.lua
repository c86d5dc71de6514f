local clock = require('store.clock')
local history = require('calls.history')
local records = require('calls.record')
local _, args = ...

local caller, key = args.caller_id, args.session_key
if redis.call('HEXISTS', history.session_key(caller, key), 'title') == 0 then return end
if args.partition and not history.is_in_partition(caller, key, args.partition) then return end
local list = records.turns_key(caller, key)

-- Turns past the retention are skipped, not removed, since a full disk allows no write at all.
local first = redis.call('ZCOUNT', list, 0, (clock.ms - args.retention_ms) * 1000)
local count = redis.call('ZCARD', list)
if args.before_ref then count = redis.call('ZRANK', list, args.before_ref) or 0 end

local turns, from = {}, first + args.offset
local last = math.min(from + args.limit, count) - 1
for _, ref in ipairs(last >= from and redis.call('ZRANGE', list, from, last) or {}) do
  local record = records.load(ref)
  if record then table.insert(turns, records.summary(ref, record)) end
end
return {total = math.max(0, count - first), turns = turns}
