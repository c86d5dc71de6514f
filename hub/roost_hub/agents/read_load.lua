local instances = require('agents.instances')
local queue = require('calls.queue')

local loads = {}
for _, instance in ipairs(instances.connected()) do
  table.insert(loads, {instance = instance, open_calls = instances.load(instance)})
end
return {instances = loads, queued_calls = queue.size()}
