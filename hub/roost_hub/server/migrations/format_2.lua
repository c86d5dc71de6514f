-- This names its keys and fields itself: the hub's own modules will move on to later formats.
local clock = require('store.clock')
local agent, args = ...

local presence, open_calls = agent .. ':presence', agent .. ':open'
local TEXTS = {'node', 'user_id', 'token_hash', 'agent_type', 'capabilities_json'}
local NUMBERS = {'attempt', 'version', 'connected_at', 'last_heartbeat', 'active_sessions', 'seen'}
local FLAGS = {'resumes', 'own_key'}

local old, stored = {}, redis.call('HGETALL', presence)
for i = 1, #stored, 2 do old[stored[i]] = stored[i + 1] end
if not old.instance then return {} end -- It has never connected, or is converted already.

local function new_instance(id)
  local instance = {
    id = id, conn = tonumber(old.conn), report_status = old.report_status == '1', position = 0,
    replica = false, draining = false, max_calls = 0, resume_within_ms = 0, expected_until = 0,
  }
  for _, name in ipairs(TEXTS) do instance[name] = old[name] end
  for _, name in ipairs(NUMBERS) do instance[name] = tonumber(old[name]) end
  for _, name in ipairs(FLAGS) do instance[name] = old[name] == '1' end
  if id ~= old.instance then
    -- A failover can leave an earlier process's calls open. The next login or check ends them.
    instance.node, instance.resumes, instance.conn = '', false, instance.conn - 1
  end
  if instance.node == '' then
    -- It could not reconnect while the hub was down, so its wait starts again.
    instance.waited_ms, instance.counted_at, instance.period_ms = 0, clock.ms, args.grace_ms
    instance.expected_until = instance.resumes and clock.ms + args.grace_ms or 0
  end
  return instance
end

local instances = {}
local is_expected = old.node ~= '' or old.wait_until ~= '0'
if is_expected then
  instances[old.instance] = new_instance(old.instance)
  -- This comes first because a full store refuses a script only if its first write adds data.
  redis.call('HSET', presence, 'floor', old.conn, 'exclusive', 1)
end

local ids = redis.call('ZRANGE', open_calls, 0, -1)
for _, id in ipairs(ids) do
  local call = agent .. ':call:' .. id
  local instance_id, started = unpack(redis.call('HMGET', call, 'instance', 'started'))
  if instance_id then
    local instance = instances[instance_id] or new_instance(instance_id)
    instances[instance_id] = instance
    instance.position = math.max(started * 1000, instance.position + 1)
    redis.call('ZADD', agent .. ':running:' .. instance_id, instance.position, id)
    redis.call('HSET', call, 'state', 'running', 'dispatched', started,
      'position', instance.position, 'interactive', 0, 'session_moved', 0)
  end
end

for id, instance in pairs(instances) do
  redis.call('HSET', agent .. ':instances', id, cmsgpack.pack(instance))
end
for _, names in ipairs({TEXTS, NUMBERS, FLAGS, {'instance', 'wait_until'}}) do
  redis.call('HDEL', presence, unpack(names))
end
redis.call('DEL', open_calls)
return {agents = is_expected and 1 or 0, calls = #ids}
