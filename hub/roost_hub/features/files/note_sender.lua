local instances = require('agents.instances')
local affinity = require('calls.affinity')
local _, args = ...

local instance = instances.find(args.instance_id)
if instance then affinity.note_transfer(instance, args.transfer_id) end
