-- Asking for the agent's records to be looked at: see calls/archiver.py.
--
-- The schedule is in another slot, so this slot keeps a note of when the next check is. Only a
-- check puts that note off, so a script that finds it early enough can rely on it.
local clock = require('store.clock')

local upkeep = {key = KEYS[1] .. ':upkeep', INTERVAL_MS = 10000}

local OVERDUE_MS = 60000 -- A failover may have lost the schedule's entry.

local function planned()
  local time = tonumber(redis.call('GET', upkeep.key))
  return time and time > clock.ms - OVERDUE_MS and time or math.huge
end

-- Have a check made by `time`. The script's result then has `upkeep_in_ms`, if that needs a step.
function upkeep.request(time)
  time = math.max(clock.ms, math.min(time, clock.ms + upkeep.INTERVAL_MS))
  local next_check = planned()
  if next_check <= time then return end
  if next_check <= clock.ms + upkeep.INTERVAL_MS then
    -- If this request is lost, the planned check is soon enough to make up for it.
    redis.call('SET', upkeep.key, time)
    upkeep.in_ms = math.min(upkeep.in_ms or math.huge, time - clock.ms)
  else
    upkeep.in_ms = 0
  end
end

return upkeep
