local instances = require('agents.instances')
local presence = require('agents.presence')
local clock = require('store.clock')
local _, args = ...

local instance, next_check = instances.find(args.instance_id), nil
if instance and instance.conn == args.conn then
  if not args.may_resume then
    presence.remove(instance)
  elseif instance.node ~= '' then
    next_check = presence.await(instance, 0, args.grace_ms)
  else -- This is a repeat, and the check may not have been scheduled yet.
    next_check = presence.go_on_awaiting(instance, args.grace_ms)
  end
end
return presence.result({next_check_ms = next_check and next_check - clock.ms or 0})
