-- The slot of one agent: its record, presence, calls, and facts waiting to be passed on.
--include store/old_clock
local agent = KEYS[1]
local presence, open_calls, facts = agent .. ':presence', agent .. ':open', agent .. ':facts'
-- Marks: the directory or the board lists it; it was deleted, and its id is not to be used again.
local listed, deleted = agent .. ':listed', agent .. ':deleted'
-- A mark for good: its identity was revoked.
local revoked = agent .. ':revoked'
local function call_key(id) return agent .. ':call:' .. id end
local function log_key(id) return agent .. ':log:' .. id end
-- Says whose a file transfer is, for a little longer than an agent keeps what it has offered.
local function transfer_key(id) return agent .. ':transfer:' .. id end
local TRANSFER_SECONDS = 3900
--include calls/history

-- What a script did that others must hear of. See Aftermath in agents/aftermath.py.
local result = {ended = {}}

local function record_fact(fact)
  fact.at = now
  redis.call('XADD', facts, '*', 'fact', cjson.encode(fact))
  redis.call('PERSIST', facts)
  result.facts = true
end

local function error_event(code, message)
  return 'data: {"type":"error","code":"' .. code .. '","message":"' .. message .. '"}\n\n'
end
local AGENT_GONE = error_event('agent_offline', 'The agent disconnected')
local DATA_LOST = error_event('data_lost', 'Part of the reply was lost')

-- The only place where a call ends. `number` is 0 for an ending that is not the agent's.
local function end_call(id, ending, number, text)
  if redis.call('ZREM', open_calls, id) == 0 then return end
  local call = call_key(id)
  local keep, keep_log, watchers, report, started, caller, in_session, task = unpack(redis.call(
    'HMGET', call, 'keep', 'keep_log', 'watchers', 'report', 'started', 'caller', 'in_session', 'task'))
  if not keep then return end
  if task ~= '' and text then redis.call('HSET', call, 'result', text) end
  if in_session == '1' then close_turn(caller, id, text or '', ending) end
  local completed = string.find(ending, '^data: {"type":"done"')
  if task ~= '' and redis.call('HEXISTS', call, 'context_id') == 1 then
    local cancelled = string.find(ending, '^data: {"type":"error","code":"cancelled"')
    redis.call('HSET', call, 'outcome', completed and 'completed' or cancelled and 'cancelled' or 'failed')
    list_task(caller, id, keep)
  end
  local offered = completed and string.match(ending, '"file_transfer_offer":{"transfer_id":"([^"]+)"')
  if offered and #offered <= 128 then redis.call('SET', transfer_key(offered), caller, 'EX', TRANSFER_SECONDS) end
  count(started, in_session == '1' and caller, completed and 'completed' or 'failed',
    completed and now - started)
  redis.call('HSET', call, 'ending', ending, 'number', number, 'ended', now)
  redis.call('HDEL', call, 'message', 'watchers')
  redis.call('PEXPIRE', call, keep)
  redis.call('PEXPIRE', log_key(id), keep_log)
  if report == '1' then record_fact({type = 'call_ended', request_id = id}) end
  result.ended[id] = watchers
  result.outcomes = result.outcomes or {}
  table.insert(result.outcomes,
    completed and 'done' or string.match(ending, '^data: {"type":"error","code":"([%l_]+)"') or 'other')
end

local function end_all_calls(ending)
  for _, id in ipairs(redis.call('ZRANGE', open_calls, 0, -1)) do end_call(id, ending, 0) end
end

local function add_watcher(id, node)
  local watchers = redis.call('HGET', call_key(id), 'watchers') or ''
  if not string.find(watchers, node, 1, true) then
    redis.call('HSET', call_key(id), 'watchers', watchers .. ' ' .. node)
  end
end
