-- The calls of the agent whose slot the script runs in.
local clock = require('store.clock')
local outbox = require('store.outbox')
local slot = require('agents.slot')
local history = require('calls.history')
local transfers = require('calls.transfer')

local calls = {}

function calls.key(id) return KEYS[1] .. ':call:' .. id end

function calls.log_key(id) return KEYS[1] .. ':log:' .. id end

-- Oldest first.
function calls.open_ids() return redis.call('ZRANGE', slot.open_calls, 0, -1) end

-- `field` is one of a call's lists of nodes, which are separated by spaces.
function calls.add_node(id, field, node)
  local nodes = redis.call('HGET', calls.key(id), field) or ''
  if not string.find(nodes, node, 1, true) then
    redis.call('HSET', calls.key(id), field, nodes .. ' ' .. node)
  end
end

-- An ending that a script decides on. See _StoredEnding in records.py.
local function failure(code, message)
  local event = 'data: {"type":"error","code":"' .. code .. '","message":"' .. message .. '"}\n\n'
  return {event = event, number = 0, outcome = 'failed', code = code}
end

calls.AGENT_GONE = failure('agent_offline', 'The agent disconnected')
calls.DATA_LOST = failure('data_lost', 'Part of the reply was lost')

-- The only place where a call ends. Does nothing if it has ended already.
function calls.end_call(id, ending)
  if redis.call('ZREM', slot.open_calls, id) == 0 then return end
  local call = calls.key(id)
  local keep, keep_log, watchers, report, started, caller, partition, listing, in_session, task,
    context_id = unpack(redis.call('HMGET', call, 'keep', 'keep_log', 'watchers', 'report',
      'started', 'caller', 'partition', 'listing', 'in_session', 'task', 'context_id'))
  if not keep then return end

  local completed = ending.outcome == 'completed'
  if task ~= '' and ending.text then redis.call('HSET', call, 'result', ending.text) end
  if in_session == '1' then history.close_turn(caller, id, ending.text or '', ending.event) end
  if context_id then history.list_task(listing or caller, id, keep) end
  if ending.transfer_id then transfers.assign(ending.transfer_id, caller, partition or caller) end
  history.count(started, in_session == '1' and caller, completed and 'completed' or 'failed',
    completed and clock.ms - started)

  redis.call('HSET', call,
    'ending', ending.event, 'number', ending.number, 'outcome', ending.outcome, 'ended', clock.ms)
  redis.call('HDEL', call, 'message', 'watchers', 'caller_nodes')
  redis.call('PEXPIRE', call, keep)
  redis.call('PEXPIRE', calls.log_key(id), keep_log)
  if report == '1' then outbox.add({type = 'call_ended', request_id = id}) end
  table.insert(slot.ended_calls, {request_id = id, watchers = watchers or '', code = ending.code})
end

-- Where an open call stands (see Progress in agents/presence.py), and the instance that has it.
function calls.progress(id)
  local session, seq, size, held, watchers, task, in_session, instance = unpack(redis.call('HMGET',
    calls.key(id), 'session', 'seq', 'size', 'held', 'watchers', 'task', 'in_session', 'instance'))
  return {
    request_id = id, session_id = session, seq = tonumber(seq), size = tonumber(size),
    held = tonumber(held), watchers = watchers, detached = task ~= '',
    in_session = in_session == '1',
  }, instance
end

return calls
