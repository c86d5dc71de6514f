-- Counts of calls, by the day on which they started: the agent's, and each caller's.
local statistics = {DAY_MS = 86400000}

local LIFETIME_MS = 32 * statistics.DAY_MS

-- `caller` is '' for the agent's own counts.
function statistics.key(day, caller) return KEYS[1] .. ':stats:' .. day .. ':' .. caller end

-- The day's callers, scored by their number of calls.
function statistics.callers_key(day) return KEYS[1] .. ':callers:' .. day end

local function add(started, caller, amounts)
  for _, whose in ipairs({'', caller}) do
    local key = statistics.key(math.floor(started / statistics.DAY_MS), whose)
    for field, amount in pairs(amounts) do
      redis.call(field == 'cost_usd' and 'HINCRBYFLOAT' or 'HINCRBY', key, field, amount)
    end
    redis.call('PEXPIRE', key, LIFETIME_MS, 'NX')
  end
end

function statistics.count_start(started, caller)
  add(started, caller, {calls = 1})
  local callers = statistics.callers_key(math.floor(started / statistics.DAY_MS))
  if redis.call('ZINCRBY', callers, 1, caller) == '1' then
    redis.call('PEXPIRE', callers, LIFETIME_MS)
  end
end

-- `duration_ms` is nil for a call that did not complete.
function statistics.count_end(started, caller, duration_ms, usage)
  usage = usage or {}
  add(started, caller, {
    [duration_ms and 'completed' or 'failed'] = 1, duration_ms = duration_ms,
    input_tokens = usage.input_tokens, output_tokens = usage.output_tokens,
    cached_tokens = usage.cached_tokens, cost_usd = usage.cost_usd,
  })
end

return statistics
