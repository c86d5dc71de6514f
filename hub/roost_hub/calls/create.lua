local clock = require('store.clock')
local slot = require('agents.slot')
local calls = require('calls.call')
local history = require('calls.history')
local _, args = ...

local id, caller = args.request_id, args.caller
local call = calls.key(id)

local first_caller, fingerprint = unpack(redis.call('HMGET', call, 'caller', 'fingerprint'))
if first_caller then
  local is_repeat = first_caller == caller.id and fingerprint == args.fingerprint
  if is_repeat and args.watcher ~= '' and redis.call('ZSCORE', slot.open_calls, id) then
    calls.add_node(id, 'caller_nodes', args.watcher)
  end
  return {status = is_repeat and 'repeated' or 'conflict'}
end
if redis.call('EXISTS', history.turn_key(caller.id, id)) == 1 then return {status = 'conflict'} end

local node, instance, version, wait_until =
  unpack(redis.call('HMGET', slot.presence, 'node', 'instance', 'version', 'wait_until'))
if not node or (node == '' and tonumber(wait_until) <= clock.ms) then
  return {status = 'offline'}
end
if node == '' or node ~= args.expected_node then return {status = 'away'} end
local most_open = version == '1' and args.most_open_v1 or args.most_open
if redis.call('ZCARD', slot.open_calls) >= most_open then return {status = 'busy'} end

-- A full store refuses a script only at its first write, and only if that adds data.
redis.call('HSET', call,
  'caller', caller.id, 'partition', caller.partition, 'origin', args.origin_user_id,
  'fingerprint', args.fingerprint, 'session', args.session_id, 'message', args.message,
  'task', args.task, 'resumable', args.resumable and 1 or 0, 'report', args.report and 1 or 0,
  'keep', args.keep_ms, 'keep_log', args.keep_log_ms, 'instance', instance,
  'watchers', args.watcher, 'caller_nodes', args.watcher,
  'started', clock.ms, 'seq', 0, 'size', 0, 'held', 0,
  'depth', args.depth, 'vocabulary', args.vocabulary, 'in_session', args.turn and 1 or 0)
redis.call('DEL', calls.log_key(id))
redis.call('ZADD', slot.open_calls, clock.next_score(slot.open_calls), id)
if args.turn then history.open_turn(caller, id, args.turn) end
if args.context_id ~= '' then
  redis.call('HSET', call, 'context_id', args.context_id, 'listing', caller.listing)
  history.list_task(caller.listing, id, args.turn.retention_ms)
end
history.count(clock.ms, args.turn and caller.id, 'calls')
return {status = 'created'}
