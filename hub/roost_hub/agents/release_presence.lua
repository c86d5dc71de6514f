local clock = require('store.clock')
local slot = require('agents.slot')
local presence = require('agents.presence')
local _, args = ...

if presence.conn == args.conn and presence.node ~= '' then
  presence.go_offline(clock.ms + args.grace_ms)
end
return slot.result({})
