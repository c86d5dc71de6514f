-- Sessions, and the lists that show them. A turn is a call's record: see record.lua.
-- Every key has a caller's id in its name, so nobody can reach another's.
local clock = require('store.clock')
local records = require('calls.record')

local MAX_LISTED_TASKS = 1000

local agent = KEYS[1]
local history = {}

function history.sessions_key(listing) return agent .. ':sessions:' .. listing end
function history.session_key(caller, key) return agent .. ':session:' .. caller .. ':' .. key end
function history.tasks_key(listing) return agent .. ':tasks:' .. listing end
-- No caller has the id 'a2a', so a claim on a session id is in nobody's history.
function history.claim_key(session_id) return history.session_key('a2a', session_id) end

local function put_first(list, member, retention_ms)
  redis.call('ZADD', list, clock.next_score(list), member)
  redis.call('PEXPIRE', list, retention_ms)
end

local function list_of_session(caller, key)
  local listing = redis.call('HGET', history.session_key(caller, key), 'listing')
  return history.sessions_key(listing or caller)
end

function history.is_in_partition(caller, key, partition)
  return redis.call('HGET', history.session_key(caller, key), 'partition') == partition
end

-- Remove a session but not its turns. Returns whether there was such a session.
function history.unlist_session(caller, key)
  redis.call('ZREM', list_of_session(caller, key), key)
  return redis.call('DEL', history.session_key(caller, key)) > 0
end

-- `caller` is a CallerIds, and `turn` a NewTurn. See model.py.
function history.add_turn(caller, request_id, ref, turn)
  local key, retention_ms = turn.session_key, turn.retention_ms
  local session = history.session_key(caller.id, key)
  if redis.call('HSETNX', session, 'title', turn.title) == 1 and caller.listing ~= caller.id then
    redis.call('HSET', session, 'listing', caller.listing)
  end
  -- A session that release 0.1 stored has no partition until a call continues it.
  redis.call('HSETNX', session, 'partition', caller.partition)
  redis.call('HSET', session, 'last_active', clock.ms, 'last_call', request_id)
  redis.call('PEXPIRE', session, retention_ms)

  local sessions = list_of_session(caller.id, key)
  redis.call('ZREMRANGEBYSCORE', sessions, 0, (clock.ms - retention_ms) * 1000)
  put_first(sessions, key, retention_ms)
  put_first(records.turns_key(caller.id, key), ref, retention_ms)
end

-- Note a list of sessions that an account's agent has, so that the account can delete them even
-- once that agent is gone.
function history.note_listing(account, caller, retention_ms)
  if caller.listing == account then return end
  local listings = agent .. ':listings:' .. account
  redis.call('HSET', listings, caller.listing, caller.id)
  redis.call('PEXPIRE', listings, retention_ms)
end

-- Put an A2A task first in its list. One that falls off the end is still found by its id.
function history.list_task(listing, request_id, retention_ms)
  local list = history.tasks_key(listing)
  put_first(list, request_id, math.max(retention_ms, redis.call('PTTL', list)))
  if redis.call('ZCARD', list) > MAX_LISTED_TASKS then redis.call('ZPOPMIN', list) end
end

return history
