-- What is remembered of calls, written together with their start and their end.
-- Every key but the totals holds its caller's name, so nobody can reach another's.
local LONGEST_TEXT, MOST_TURNS, MOST_SESSIONS, DAY = 262144, 500, 1000, 86400000
local MOST_LISTED_TASKS = 1000

local function sessions_key(caller) return agent .. ':sessions:' .. caller end
local function session_key(caller, key) return agent .. ':session:' .. caller .. ':' .. key end
local function turns_key(caller, key) return agent .. ':turns:' .. caller .. ':' .. key end
local function turn_key(caller, id) return agent .. ':turn:' .. caller .. ':' .. id end
local function tasks_key(caller) return agent .. ':tasks:' .. caller end
local function stats_key(day, caller) return agent .. ':stats:' .. day .. ':' .. caller end

-- Counts on the day that a call started: for the agent, and for `caller` unless that is false.
local function count(started, caller, field, milliseconds)
  for _, whose in ipairs({'', caller or nil}) do
    local stats = stats_key(math.floor(started / DAY), whose)
    if redis.call('HINCRBY', stats, field, 1) == 1 then redis.call('PEXPIRE', stats, 32 * DAY) end
    if milliseconds then redis.call('HINCRBY', stats, 'duration_ms', milliseconds) end
  end
end

local function forget_turn(caller, id) redis.call('DEL', turn_key(caller, id)) end

local function forget_session(caller, key)
  for _, id in ipairs(redis.call('ZRANGE', turns_key(caller, key), 0, -1)) do forget_turn(caller, id) end
  return redis.call('DEL', session_key(caller, key), turns_key(caller, key))
end

local function remember_newest(caller, list, member, most, forget, retention)
  redis.call('ZADD', list, time[1] * 1000000 + time[2], member)
  if redis.call('ZCARD', list) > most then forget(caller, redis.call('ZPOPMIN', list)[1]) end
  redis.call('PEXPIRE', list, retention)
end

local function open_turn(caller, key, id, question, title, retention)
  local session, turn = session_key(caller, key), turn_key(caller, id)
  redis.call('HSETNX', session, 'title', title)
  redis.call('HSET', session, 'last_active', now, 'last_call', id)
  redis.call('PEXPIRE', session, retention)
  remember_newest(caller, sessions_key(caller), key, MOST_SESSIONS, forget_session, retention)
  remember_newest(caller, turns_key(caller, key), id, MOST_TURNS, forget_turn, retention)
  redis.call('HSET', turn, 'question', string.sub(question, 1, LONGEST_TEXT), 'started', now)
  redis.call('PEXPIRE', turn, retention)
end

-- Puts an A2A task first in its caller's list. One that falls off the end is still found by its id.
local function list_task(caller, id, retention)
  local list = tasks_key(caller)
  retention = math.max(retention, redis.call('PTTL', list))
  remember_newest(caller, list, id, MOST_LISTED_TASKS, function() end, retention)
end

local function close_turn(caller, id, reply, ending)
  local turn = turn_key(caller, id)
  if redis.call('EXISTS', turn) == 1 then
    redis.call('HSET', turn, 'reply', string.sub(reply, 1, LONGEST_TEXT), 'ending', ending, 'ended', now)
  end
end
