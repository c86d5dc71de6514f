-- How instances come and go, and what that does to their calls.
local clock = require('store.clock')
local outbox = require('store.outbox')
local slot = require('agents.slot')
local instances = require('agents.instances')
local calls = require('calls.call')
local queue = require('calls.queue')

-- A check may be this late before the delay counts as time during which nobody was observing.
local MAX_CHECK_DELAY_MS = 5000

local conn, floor, exclusive =
  unpack(redis.call('HMGET', slot.presence, 'conn', 'floor', 'exclusive'))
local was_online = #instances.connected() > 0
local evicted = {}

local presence = {conn = tonumber(conn) or 0} -- The last login's. It grows with every login.

-- Fence every socket older than `newer_conn`, also of instances that are no longer on record.
function presence.fence_all(newer_conn)
  redis.call('HSET', slot.presence, 'floor', math.max(tonumber(floor) or 0, newer_conn))
end

function presence.remove(instance)
  for _, id in ipairs(instances.running_ids(instance)) do calls.end_call(id, calls.AGENT_GONE) end
  instances.remove(instance)
  queue.release_lanes(instance.id)
  for _, other in ipairs(instances.all()) do instances.wake(other) end
end

local function close_socket(instance)
  if instance.node ~= '' then table.insert(evicted, {id = instance.id, node = instance.node}) end
end

function presence.evict(instance, newer_conn)
  close_socket(instance)
  instance.conn = newer_conn
  presence.remove(instance)
end

-- Record a socket's instance, in place of all those that it cannot coexist with.
function presence.connect(new)
  -- This comes first because a full store refuses a script only if its first write adds data.
  redis.call('HSET', slot.presence, 'conn', math.max(presence.conn, new.conn), 'revoked', 0,
    'exclusive', new.replica and 0 or 1, 'report_status', new.report_status and 1 or 0)
  if not new.replica then
    presence.fence_all(new.conn)
  elseif exclusive == '1' then
    presence.fence_all(presence.conn + 1)
  end
  for _, other in ipairs(instances.all()) do
    if other.id == new.id then
      if other.conn < new.conn then close_socket(other) end
      new.position = math.max(new.position, other.position)
    elseif not (new.replica and other.replica) then
      presence.evict(other, new.conn)
    end
  end
  new.seen = clock.ms
  instances.save(new)
  if new.draining then
    queue.release_lanes(new.id)
    calls.offer_queued()
  end
end

-- Note that an instance has been without a socket for `waited_ms`, and end the calls that may wait
-- no longer. Returns the time of its next check, or nil if it is no longer awaited.
function presence.await(instance, waited_ms, grace_ms)
  local async_ms = instance.resume_within_ms > 0 and instance.resume_within_ms or grace_ms
  if not instance.resumes or waited_ms >= math.max(grace_ms, async_ms) then
    return presence.remove(instance)
  end
  if waited_ms >= math.min(grace_ms, async_ms) then
    for _, id in ipairs(instances.running_ids(instance)) do
      local limit_ms = calls.is_async(id) and async_ms or grace_ms
      if waited_ms >= limit_ms then calls.end_call(id, calls.AGENT_GONE) end
    end
  end
  -- A replica is worth waiting for even without calls, since sessions return to it.
  if waited_ms >= grace_ms and not instance.replica and instances.load(instance) == 0 then
    return presence.remove(instance)
  end

  local period_ms = grace_ms
  for _, limit_ms in ipairs({grace_ms, async_ms}) do
    if limit_ms > waited_ms then period_ms = math.min(period_ms, limit_ms - waited_ms) end
  end
  if instance.node ~= '' then -- Another instance may have to take over the mail.
    instance.node, slot.to_wake[instance.id] = '', nil
    for _, other in ipairs(instances.all()) do instances.wake(other) end
  end
  instance.waited_ms, instance.counted_at, instance.period_ms = waited_ms, clock.ms, period_ms
  instance.expected_until = waited_ms < grace_ms and clock.ms + grace_ms - waited_ms or 0
  instances.save(instance)
  return clock.ms + period_ms
end

-- The wait is counted in short periods, so an outage or a clock step uses up at most one of them.
function presence.go_on_awaiting(instance, grace_ms)
  local elapsed_ms = math.max(0, clock.ms - instance.counted_at)
  if elapsed_ms > instance.period_ms + MAX_CHECK_DELAY_MS then elapsed_ms = instance.period_ms end
  return presence.await(instance, instance.waited_ms + elapsed_ms, grace_ms)
end

-- Every script that changes presence returns through this.
function presence.result(fields)
  local is_online = #instances.connected() > 0
  if is_online ~= was_online then
    if redis.call('HGET', slot.presence, 'report_status') == '1' then
      outbox.add({type = 'status', online = is_online})
    end
    if redis.call('EXISTS', slot.listed) == 1 then outbox.add({type = 'listing'}) end
  end
  if #instances.all() > 0 then
    redis.call('PERSIST', slot.presence)
  else -- Kept for a while, so that a node that was cut off from the store finds itself fenced.
    redis.call('PEXPIRE', slot.presence, instances.FENCE_MS)
  end
  fields.evicted = evicted
  return slot.result(fields)
end

return presence
