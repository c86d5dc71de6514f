-- How many calls instances may be given. `limits` is a Limits (see model.py).
local instances = require('agents.instances')
local questions = require('calls.questions')

local capacity = {}

-- For all of an agent's instances together.
function capacity.of_agent(limits)
  local first = instances.all()[1]
  return first and first.version == 1 and limits.max_open_v1 or limits.max_open
end

-- How many more calls an instance may be given, if the agent is within its own limit.
function capacity.room(instance)
  if instance.draining then return 0 end
  return instance.max_calls > 0 and instance.max_calls - instances.load(instance) or math.huge
end

-- The same for calls that can wait. A call that waits for an answer is not being worked on.
function capacity.room_for_queued(instance)
  if (instance.prefetch or 0) == 0 then return capacity.room(instance) end
  local asking = questions.count_among(instances.running_key(instance.id))
  return math.min(capacity.room(instance), instance.prefetch - instances.load(instance) + asking)
end

-- Of several with the same load, this is the one that has gone longest without a call.
function capacity.least_loaded(candidates)
  local best, best_load
  for _, instance in ipairs(candidates) do
    local load = instances.load(instance)
    local wins_tie = load == best_load and instance.position < best.position
    if not best or load < best_load or wins_tie then best, best_load = instance, load end
  end
  return best
end

return capacity
