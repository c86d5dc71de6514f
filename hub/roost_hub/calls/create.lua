-- Record a call for the agent on `expected_node`, unless its id is in use.
--include agents/slot
local id, expected_node, watcher, caller, fingerprint, session, message, task, resumable,
  report, keep, keep_log, max_open, max_open_v1, depth, vocabulary, question, title, keep_turn,
  context_id = unpack(ARGV)
local call = call_key(id)

local first_caller, first_fingerprint = unpack(redis.call('HMGET', call, 'caller', 'fingerprint'))
if first_caller then
  return first_caller == caller and first_fingerprint == fingerprint and 'repeated' or 'conflict'
end
if redis.call('EXISTS', turn_key(caller, id)) == 1 then return 'conflict' end

local node, instance, version, wait_until =
  unpack(redis.call('HMGET', presence, 'node', 'instance', 'version', 'wait_until'))
if not node or (node == '' and tonumber(wait_until) <= now) then return 'offline' end
if node == '' or node ~= expected_node then return 'away' end
if redis.call('ZCARD', open_calls) >= tonumber(version == '1' and max_open_v1 or max_open) then
  return 'busy'
end

-- A full store refuses a script only at its first write, and only if that adds data.
redis.call('HSET', call, 'caller', caller, 'fingerprint', fingerprint, 'session', session,
  'message', message, 'task', task, 'resumable', resumable, 'report', report, 'keep', keep,
  'keep_log', keep_log, 'instance', instance, 'watchers', watcher, 'started', now,
  'seq', 0, 'size', 0, 'held', 0, 'depth', depth, 'vocabulary', vocabulary,
  'in_session', question ~= '' and 1 or 0)
redis.call('DEL', log_key(id))
redis.call('ZADD', open_calls, time[1] * 1000000 + time[2], id)
if question ~= '' then open_turn(caller, session, id, question, title, keep_turn) end
if context_id ~= '' then
  redis.call('HSET', call, 'context_id', context_id)
  list_task(caller, id, keep_turn)
end
count(now, question ~= '' and caller, 'calls')
return 'created'
