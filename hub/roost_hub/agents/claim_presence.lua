local clock = require('store.clock')
local slot = require('agents.slot')
local instances = require('agents.instances')
local presence = require('agents.presence')
local calls = require('calls.call')
local queue = require('calls.queue')
local _, args = ...

local new = args.instance

-- A delayed login must not evict the one that its own process made after giving up on it.
local is_stale = new.attempt > 0 and new.attempt < instances.last_login(new.id).attempt
if is_stale or redis.call('EXISTS', slot.deleted, slot.revoked) > 0 then
  return slot.result({status = 'stale'})
end

local others = instances.all()
if new.replica and not instances.find(new.id) and #others >= args.max_instances then
  local oldest_awaited
  for _, other in ipairs(others) do
    oldest_awaited = oldest_awaited or (other.node == '' or not other.replica) and other
  end
  if not oldest_awaited then return slot.result({status = 'too_many'}) end
  presence.evict(oldest_awaited, oldest_awaited.conn + 1)
end

new.conn = math.max(clock.ms, presence.conn + 1)
presence.connect(new)

local still_held, taken_over = {}, {}
for _, id in ipairs(args.still_held) do still_held[id] = true end
for _, id in ipairs(instances.running_ids(new)) do
  local progress = calls.progress(id)
  if progress.seq > 0 and not still_held[id] then
    calls.end_call(id, calls.DATA_LOST)
  else
    table.insert(taken_over, progress)
  end
end
if queue.has_calls_for(new.id) then instances.wake(new) end
return presence.result({
  status = 'claimed', conn = new.conn, position = new.position, calls = taken_over,
})
