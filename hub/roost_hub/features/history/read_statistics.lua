local clock = require('store.clock')
local statistics = require('calls.statistics')
local _, args = ...

local MAX_CALLERS_A_DAY = 100

local function counts_of(day, caller)
  local counts = {caller_id = caller, began_at = day * statistics.DAY_MS}
  local stored = redis.call('HGETALL', statistics.key(day, caller))
  for i = 1, #stored, 2 do counts[stored[i]] = stored[i + 1] end
  return counts
end

local days, by_caller, today = {}, {}, math.floor(clock.ms / statistics.DAY_MS)
for day = today - args.days + 1, today do
  table.insert(days, counts_of(day, args.caller_id or ''))
  if args.by_caller then
    local callers = statistics.callers_key(day)
    for _, caller in ipairs(redis.call('ZRANGE', callers, 0, MAX_CALLERS_A_DAY - 1, 'REV')) do
      table.insert(by_caller, counts_of(day, caller))
    end
  end
end
return {days = days, by_caller = by_caller}
