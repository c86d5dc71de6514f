-- The calls of the agent whose slot the script runs in. states.py says what may happen to one.
local clock = require('store.clock')
local outbox = require('store.outbox')
local slot = require('agents.slot')
local instances = require('agents.instances')
local affinity = require('calls.affinity')
local capacity = require('calls.capacity')
local history = require('calls.history')
local questions = require('calls.questions')
local queue = require('calls.queue')
local records = require('calls.record')
local statistics = require('calls.statistics')
local transfers = require('calls.transfer')

local calls = {key = slot.call_key}

-- The calls that have been given to any instance and have not ended.
function calls.running_ids()
  local ids = {}
  for _, instance in ipairs(instances.all()) do
    for _, id in ipairs(instances.running_ids(instance)) do table.insert(ids, id) end
  end
  return ids
end

function calls.is_async(id) return redis.call('HSTRLEN', calls.key(id), 'task') > 0 end

-- The node that holds the socket of the call's instance, or ''.
function calls.host(id)
  local instance_id = redis.call('HGET', calls.key(id), 'instance')
  local instance = instance_id and instances.find(instance_id)
  return instance and instance.node or ''
end

-- The nodes that must hear of an answer. See audience.py.
function calls.audience(id)
  local watchers = redis.call('HGET', calls.key(id), 'watchers')
  return {request_id = id, host = calls.host(id), watchers = watchers or ''}
end

-- `field` is one of a call's lists of nodes, which are separated by spaces.
function calls.add_node(id, field, node)
  local nodes = redis.call('HGET', calls.key(id), field) or ''
  if not string.find(nodes, node, 1, true) then
    redis.call('HSET', calls.key(id), field, nodes .. ' ' .. node)
  end
end

-- An ending that a script decides on. See StoredEnding in records.py.
local function failure(code, message)
  local event = 'data: {"type":"error","code":"' .. code .. '","message":"' .. message .. '"}\n\n'
  local outcome = code == 'cancelled' and 'cancelled' or 'failed'
  return {event = event, number = 0, outcome = outcome, code = code}
end

calls.ABANDONED = failure('cancelled', 'The caller left and did not come back')
calls.AGENT_GONE = failure('agent_offline', 'The agent disconnected')
calls.AGENT_REMOVED = failure('agent_offline', 'The agent was deleted or revoked')
calls.DATA_LOST = failure('data_lost', 'Part of the reply was lost')
calls.QUEUE_TIMEOUT = failure('queue_timeout', 'The agent did not take the call in time')

-- Wake every instance that has room for a queued call.
function calls.offer_queued()
  if queue.size() == 0 then return end
  for _, instance in ipairs(instances.all()) do
    local has_room = capacity.room_for_queued(instance) > 0
    if has_room and queue.has_calls_for(instance.id) then instances.wake(instance) end
  end
end

-- The only place where a call is given to an instance. Returns whether its session has moved.
function calls.dispatch(id, instance, session_retention_ms)
  local call = calls.key(id)
  local session, partition = unpack(redis.call('HMGET', call, 'session', 'partition'))
  -- The clock keeps positions growing even if the store loses its last writes.
  instance.position = math.max(clock.us, instance.position + 1)
  instances.save(instance)
  redis.call('ZADD', instances.running_key(instance.id), instance.position, id)
  local moved = affinity.note_call(instance, session, partition, session_retention_ms)
  redis.call('HSET', call, 'state', 'running', 'instance', instance.id, 'dispatched', clock.ms,
    'position', instance.position, 'session_moved', moved and 1 or 0)
  return moved
end

-- The only place where a call ends. Does nothing if it has ended already.
function calls.end_call(id, ending)
  local call = calls.key(id)
  local ref, state, ended, instance_id, dispatched, seq, size, watchers, report, listing,
    keep, keep_log, keep_record = unpack(redis.call('HMGET', call, 'ref', 'state', 'ended',
      'instance', 'dispatched', 'seq', 'size', 'watchers', 'report', 'listing',
      'keep', 'keep_log', 'keep_record'))
  if ended or not ref then return end

  -- A removal comes first because a full store refuses a script only if its first write adds data.
  if state == 'queued' then
    queue.remove(id)
  else
    redis.call('ZREM', instances.running_key(instance_id), id)
    if state == 'input_required' then questions.abandon(id) end
  end
  if instance_id then calls.offer_queued() end

  redis.call('HSET', call, 'state', ending.outcome, 'ending', ending.event, 'ended', clock.ms)
  redis.call('HDEL', call, 'watchers', 'caller_nodes', 'principal')
  local result = ending.result
  if result then
    redis.call('HSET', call,
      'result:' .. (result.pieces - 1), result.last_piece, 'result_pieces', result.pieces)
  end

  local record, completed = records.load(ref), ending.outcome == 'completed'
  records.finish(ref, record, {
    state = ending.outcome, code = not completed and ending.code or nil, usage = ending.usage,
    dispatched = tonumber(dispatched), seq = tonumber(seq), number = ending.number,
    log_until = clock.ms + keep_log, kept_until = clock.ms + keep,
    expires_at = clock.ms + math.max(keep, keep_log, keep_record),
  }, tonumber(size), #ending.event + (result and result.size or 0))

  local caller, duration_ms = record.caller, math.max(0, clock.ms - (dispatched or record.started))
  statistics.count_end(record.started, caller, completed and duration_ms or nil, ending.usage)
  if record.context_id then history.list_task(listing or caller, id, keep) end
  if ending.transfer_id then
    transfers.assign(ending.transfer_id, caller, record.partition or caller)
    affinity.note_transfer(instances.find(instance_id), ending.transfer_id)
  end
  if report == '1' then outbox.add({type = 'call_ended', request_id = id, caller_id = caller}) end
  table.insert(slot.ended_calls, {
    request_id = id, watchers = watchers or '', code = ending.code, state = ending.outcome,
    caller_id = caller, duration_ms = duration_ms,
  })
end

-- Where a running call stands. See Progress in agents/instances.py.
function calls.progress(id)
  local session, seq, size, held, watchers, in_session, caller, interactive, position, ref =
    unpack(redis.call('HMGET', calls.key(id), 'session', 'seq', 'size', 'held', 'watchers',
      'in_session', 'caller', 'interactive', 'position', 'ref'))
  return {
    request_id = id, session_id = session, seq = tonumber(seq), size = tonumber(size),
    held = tonumber(held), watchers = watchers, detached = calls.is_async(id),
    in_session = in_session == '1', caller_id = caller, interactive = interactive == '1',
    position = tonumber(position) or 0, question_ids = questions.ids(id), ref = ref,
  }
end

return calls
