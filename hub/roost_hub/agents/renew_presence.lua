local clock = require('store.clock')
local slot = require('agents.slot')
local instances = require('agents.instances')
local presence = require('agents.presence')
local queue = require('calls.queue')
local _, args = ...

local own = args.instance
if instances.is_fenced(own.id, own.conn) then
  local revoked = redis.call('HGET', slot.presence, 'revoked') == '1'
  return slot.result({superseded = true, revoked = revoked})
end

local stored, position = instances.find(own.id), own.position
local was_lost = not stored or stored.conn < own.conn or stored.node == ''
if was_lost then
  presence.connect(own)
  stored = own
else
  stored.seen, stored.last_heartbeat = clock.ms, own.last_heartbeat
  stored.active_sessions = own.active_sessions
  instances.save(stored)
end

local running = instances.running_key(own.id)
local begun = redis.call('ZRANGE', running, 0, position, 'BYSCORE')
if was_lost or #begun < instances.load(own) or queue.has_calls_for(own.id) then
  instances.wake(stored)
end
return presence.result({restored = was_lost, begun_calls = begun})
