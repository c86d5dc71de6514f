-- The calls that wait for an instance.
--
-- A lane holds one account's calls, oldest first. An account has a shared lane, from which any
-- instance takes, and a lane for each replica that some of its calls must go to. So a call that
-- waits for one replica holds up no call that another could serve. For the shared lanes, and for
-- each replica's, a sorted set orders the accounts by whose turn it is. Every step is O(log n).
local slot = require('agents.slot')

local SHARED = ''
local MAX_ACCOUNTS_COUNTED = 100

-- `serial` orders calls and turns. `busy` counts the calls that did not ask to be queued. Any other
-- field counts an account's calls.
local counts = KEYS[1] .. ':queue'
local deadlines = counts .. ':deadlines'

local queue = {}

local function turns_key(instance_id) return counts .. ':turns:' .. instance_id end

local function lane_key(account, instance_id)
  return counts .. ':lane:' .. account .. ':' .. instance_id
end

local function add_to_count(field, change)
  if redis.call('HINCRBY', counts, field, change) == 0 then redis.call('HDEL', counts, field) end
end

local function enter_lane(id, account, instance_id, serial)
  redis.call('ZADD', lane_key(account, instance_id), serial, id)
  redis.call('ZADD', turns_key(instance_id), 'NX', serial, account)
  redis.call('HSET', slot.call_key(id), 'lane', instance_id)
end

-- Returns the call's account and its serial.
local function leave_lane(id)
  local account, instance_id = unpack(redis.call('HMGET', slot.call_key(id), 'account', 'lane'))
  local lane = lane_key(account, instance_id)
  local serial = redis.call('ZSCORE', lane, id)
  redis.call('ZREM', lane, id)
  if redis.call('EXISTS', lane) == 0 then redis.call('ZREM', turns_key(instance_id), account) end
  return account, serial
end

-- The member with the lowest score in either of two sorted sets.
local function first_of(key, other_key)
  local first = redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')
  local other = redis.call('ZRANGE', other_key, 0, 0, 'WITHSCORES')
  if first[1] and other[1] and tonumber(other[2]) < tonumber(first[2]) then return other[1] end
  return first[1] or other[1]
end

function queue.size() return redis.call('ZCARD', deadlines) end

function queue.count_of(account) return tonumber(redis.call('HGET', counts, account)) or 0 end

function queue.busy_count() return queue.count_of('busy') end

function queue.has_calls_for(instance_id)
  return redis.call('EXISTS', turns_key(SHARED), turns_key(instance_id)) > 0
end

-- The call's hash must have `account` and `queue_for`. Without `instance_id`, any may take it.
function queue.add(id, deadline, instance_id)
  local account, queue_for = unpack(redis.call('HMGET', slot.call_key(id), 'account', 'queue_for'))
  redis.call('ZADD', deadlines, deadline, id)
  add_to_count(account, 1)
  if queue_for == '0' then add_to_count('busy', 1) end
  enter_lane(id, account, instance_id or SHARED, redis.call('HINCRBY', counts, 'serial', 1))
end

function queue.remove(id)
  redis.call('ZREM', deadlines, id)
  local account = leave_lane(id)
  add_to_count(account, -1)
  if redis.call('HGET', slot.call_key(id), 'queue_for') == '0' then add_to_count('busy', -1) end
  if queue.size() == 0 then redis.call('DEL', counts) end
end

-- The call keeps its place among its account's calls.
function queue.move(id, instance_id)
  local account, serial = leave_lane(id)
  enter_lane(id, account, instance_id, serial)
end

-- Let any instance take the calls that waited for this one.
function queue.release_lanes(instance_id)
  for _, account in ipairs(redis.call('ZRANGE', turns_key(instance_id), 0, -1)) do
    for _, id in ipairs(redis.call('ZRANGE', lane_key(account, instance_id), 0, -1)) do
      queue.move(id, SHARED)
    end
  end
end

-- The oldest call that the instance may take, of the account whose turn it is.
function queue.next_for(instance_id)
  local account = first_of(turns_key(SHARED), turns_key(instance_id))
  return account and first_of(lane_key(account, SHARED), lane_key(account, instance_id))
end

-- Remove the call that `next_for` gave, and send its account to the back.
function queue.take(id, instance_id)
  local account = redis.call('HGET', slot.call_key(id), 'account')
  queue.remove(id)
  if queue.size() > 0 then
    local serial = redis.call('HINCRBY', counts, 'serial', 1)
    redis.call('ZADD', turns_key(SHARED), 'XX', serial, account)
    redis.call('ZADD', turns_key(instance_id), 'XX', serial, account)
  end
end

function queue.deadline_of(id) return tonumber(redis.call('ZSCORE', deadlines, id)) end

function queue.next_deadline()
  return tonumber(redis.call('ZRANGE', deadlines, 0, 0, 'WITHSCORES')[2])
end

-- Up to `most` calls whose deadline is at or before `time`.
function queue.first_due(time, most)
  return redis.call('ZRANGE', deadlines, 0, time, 'BYSCORE', 'LIMIT', 0, most)
end

-- The call's place from 1, if no more calls come. It is too low when very many accounts wait.
function queue.position(id)
  local account, instance_id = unpack(redis.call('HMGET', slot.call_key(id), 'account', 'lane'))
  local turns = turns_key(instance_id)
  local rounds = redis.call('ZRANK', lane_key(account, instance_id), id)
  local own_turn = redis.call('ZRANK', turns, account) + 1
  local ahead = math.max(0, own_turn - 1 - MAX_ACCOUNTS_COUNTED)
  for turn, other in ipairs(redis.call('ZRANGE', turns, 0, MAX_ACCOUNTS_COUNTED - 1)) do
    if other ~= account then
      local waiting = redis.call('ZCARD', lane_key(other, instance_id))
      ahead = ahead + math.min(waiting, turn < own_turn and rounds + 1 or rounds)
    end
  end
  return ahead + rounds + 1
end

return queue
