-- Sessions, turns and statistics, which are written together with a call's start and its end.
-- Every key but the agent's totals has a caller's id in its name, so nobody can reach another's.
local clock = require('store.clock')

local LONGEST_TEXT, MAX_TURNS, MAX_SESSIONS, MAX_LISTED_TASKS = 262144, 500, 1000, 1000

local agent = KEYS[1]
local history = {DAY_MS = 86400000}

function history.sessions_key(listing) return agent .. ':sessions:' .. listing end
function history.session_key(caller, key) return agent .. ':session:' .. caller .. ':' .. key end
function history.turns_key(caller, key) return agent .. ':turns:' .. caller .. ':' .. key end
function history.turn_key(caller, id) return agent .. ':turn:' .. caller .. ':' .. id end
function history.tasks_key(listing) return agent .. ':tasks:' .. listing end
function history.stats_key(day, caller) return agent .. ':stats:' .. day .. ':' .. caller end
-- No caller has the id 'a2a', so a claim on a session id is in nobody's history.
function history.claim_key(session_id) return history.session_key('a2a', session_id) end

-- Counts on the day that a call started: for the agent, and for `caller` unless that is false.
function history.count(started, caller, field, milliseconds)
  for _, whose in ipairs({'', caller or nil}) do
    local stats = history.stats_key(math.floor(started / history.DAY_MS), whose)
    if redis.call('HINCRBY', stats, field, 1) == 1 then
      redis.call('PEXPIRE', stats, 32 * history.DAY_MS)
    end
    if milliseconds then redis.call('HINCRBY', stats, 'duration_ms', milliseconds) end
  end
end

-- Put `member` first in a bounded list. Returns the member that this pushed out, if any.
local function put_first(list, member, most, retention_ms)
  redis.call('ZADD', list, clock.next_score(list), member)
  redis.call('PEXPIRE', list, retention_ms)
  return redis.call('ZCARD', list) > most and redis.call('ZPOPMIN', list)[1]
end

local function list_of_session(caller, key)
  local listing = redis.call('HGET', history.session_key(caller, key), 'listing')
  return history.sessions_key(listing or caller)
end

function history.is_in_partition(caller, key, partition)
  return redis.call('HGET', history.session_key(caller, key), 'partition') == partition
end

-- Returns whether there was such a session.
function history.delete_session(caller, key)
  local turns = history.turns_key(caller, key)
  for _, id in ipairs(redis.call('ZRANGE', turns, 0, -1)) do
    redis.call('DEL', history.turn_key(caller, id))
  end
  redis.call('ZREM', list_of_session(caller, key), key)
  return redis.call('DEL', history.session_key(caller, key), turns) > 0
end

-- `caller` is a CallerIds, and `turn` a NewTurn. See model.py.
function history.open_turn(caller, request_id, turn)
  local key, retention_ms = turn.session_key, turn.retention_ms
  local session = history.session_key(caller.id, key)
  if redis.call('HSETNX', session, 'title', turn.title) == 1 then
    redis.call('HSET', session, 'listing', caller.listing)
  end
  -- A session that release 0.1 stored has no partition until a call continues it.
  redis.call('HSETNX', session, 'partition', caller.partition)
  redis.call('HSET', session, 'last_active', clock.ms, 'last_call', request_id)
  redis.call('PEXPIRE', session, retention_ms)

  local old_session = put_first(list_of_session(caller.id, key), key, MAX_SESSIONS, retention_ms)
  if old_session then history.delete_session(caller.id, old_session) end
  local turns = history.turns_key(caller.id, key)
  local old_turn = put_first(turns, request_id, MAX_TURNS, retention_ms)
  if old_turn then redis.call('DEL', history.turn_key(caller.id, old_turn)) end

  local record = history.turn_key(caller.id, request_id)
  local question = string.sub(turn.message, 1, LONGEST_TEXT)
  redis.call('HSET', record, 'question', question, 'started', clock.ms)
  redis.call('PEXPIRE', record, retention_ms)
end

function history.close_turn(caller, request_id, reply, event)
  local record = history.turn_key(caller, request_id)
  if redis.call('EXISTS', record) == 1 then
    redis.call('HSET', record,
      'reply', string.sub(reply, 1, LONGEST_TEXT), 'ending', event, 'ended', clock.ms)
  end
end

-- Put an A2A task first in its list. One that falls off the end is still found by its id.
function history.list_task(listing, request_id, retention_ms)
  local list = history.tasks_key(listing)
  put_first(list, request_id, MAX_LISTED_TASKS, math.max(retention_ms, redis.call('PTTL', list)))
end

return history
