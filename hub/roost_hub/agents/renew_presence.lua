local clock = require('store.clock')
local slot = require('agents.slot')
local presence = require('agents.presence')
local calls = require('calls.call')
local _, args = ...

if presence.conn > args.conn then
  local revoked = redis.call('HGET', slot.presence, 'revoked') == '1'
  return slot.result({superseded = true, revoked = revoked})
end

local was_lost = presence.conn < args.conn or presence.node == ''
if was_lost then
  presence.go_online(args.presence, args.conn)
else
  redis.call('HSET', slot.presence, 'seen', clock.ms,
    'last_heartbeat', args.presence.last_heartbeat,
    'active_sessions', args.presence.active_sessions)
end
return slot.result({restored = was_lost, open_calls = calls.open_ids()})
