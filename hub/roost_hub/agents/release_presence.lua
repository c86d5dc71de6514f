local instances = require('agents.instances')
local presence = require('agents.presence')
local clock = require('store.clock')
local _, args = ...

local instance, next_check = instances.find(args.instance_id), nil
if instance and instance.conn == args.conn then
  if not args.may_resume then
    presence.remove(instance)
  else
    -- A repeat counts no time: it follows an outage, and only the reaper can tell a clock step.
    local waited_ms = instance.node == '' and instance.waited_ms or 0
    next_check = presence.await(instance, waited_ms, args.grace_ms)
  end
end
return presence.result({next_check_ms = next_check and next_check - clock.ms or 0})
