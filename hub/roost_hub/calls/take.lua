local clock = require('store.clock')
local slot = require('agents.slot')
local instances = require('agents.instances')
local affinity = require('calls.affinity')
local calls = require('calls.call')
local capacity = require('calls.capacity')
local queue = require('calls.queue')
local _, args = ...

local BATCH = 50

local own = instances.find(args.instance_id)
if not own or own.conn ~= args.conn or own.node == '' then
  return slot.result({is_current = false})
end

if args.draining and not own.draining then
  own.draining = true
  instances.save(own)
  queue.release_lanes(own.id)
  calls.offer_queued()
end

local function is_abandoned(id, wanted_at)
  local limit_ms = args.abandoned_after_ms
  return limit_ms and not calls.is_async(id) and clock.ms - wanted_at > limit_ms
end

-- Take the call out of this instance's way. Returns whether it was given to this instance.
local function settle(id)
  local session, upload_id, wanted_at =
    unpack(redis.call('HMGET', calls.key(id), 'session', 'upload_instance', 'wanted_at'))
  local required = affinity.required(session, upload_id) or own
  if queue.deadline_of(id) <= clock.ms then
    calls.end_call(id, calls.QUEUE_TIMEOUT)
  elseif is_abandoned(id, wanted_at) then
    calls.end_call(id, calls.ABANDONED)
  elseif required ~= own then
    queue.move(id, required.id)
    instances.wake(required)
  else
    queue.take(id, own.id)
    calls.dispatch(id, own, args.limits.session_retention_ms)
    return true
  end
  return false
end

local room = math.min(
  capacity.room_for_queued(own), capacity.of_agent(args.limits) - instances.total_load())
for _ = 1, BATCH do
  local id = room > 0 and queue.next_for(own.id)
  if not id then break end
  if settle(id) then room = room - 1 end
end

local running, new = instances.running_key(own.id), {}
for i, id in ipairs(redis.call('ZRANGE', running, args.position + 1, '+inf', 'BYSCORE')) do
  new[i] = calls.progress(id)
end
slot.to_wake[own.id] = nil
return slot.result({
  is_current = true, calls = new, has_more = room > 0 and queue.has_calls_for(own.id),
})
