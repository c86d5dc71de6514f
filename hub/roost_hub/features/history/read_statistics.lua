local clock = require('store.clock')
local history = require('calls.history')
local _, args = ...

local days, today = {}, math.floor(clock.ms / history.DAY_MS)
for day = today - args.days + 1, today do
  local calls, completed, failed, duration_ms = unpack(redis.call('HMGET',
    history.stats_key(day, args.caller_id or ''), 'calls', 'completed', 'failed', 'duration_ms'))
  days[#days + 1] = {
    began_at = day * history.DAY_MS, calls = calls or 0, completed = completed or 0,
    failed = failed or 0, duration_ms = duration_ms or 0,
  }
end
return {days = days}
