-- This names its keys and fields itself: the hub's own modules will move on to later formats.
-- Each conversion begins with a write that adds data, so a full store refuses the whole script.
local clock = require('store.clock')
local records = require('server.migrations.format_2_records')
local agent, args = ...

local MAX_CONVERTED, MAX_BYTES = 500, 4194304 -- The script stops once it has passed either.
local FINGERPRINT_LENGTH = 24
-- A turn does not say how long its log was. With this, every position is inside the lost log.
local UNKNOWN_SEQ = 2147483647
local DATA_LOST =
  'data: {"type":"error","code":"data_lost","message":"Part of the reply was lost"}\n\n'

local converted, copied = 0, 0

local function has_room() return converted < MAX_CONVERTED and copied < MAX_BYTES end

local function turn_key(caller, id) return agent .. ':turn:' .. caller .. ':' .. id end
local function turns_key(caller, session) return agent .. ':turns:' .. caller .. ':' .. session end

local function fields_of(key)
  local fields, stored = {}, redis.call('HGETALL', key)
  for i = 1, #stored, 2 do fields[stored[i]] = stored[i + 1] end
  return fields
end

local function expiry_of(key)
  local left = redis.call('PTTL', key)
  return left >= 0 and clock.ms + left or nil
end

-- The turn becomes the record, so the session's list must name that.
local function replace_turn(record, id, ref, score)
  redis.call('DEL', turn_key(record.caller, id))
  if ref == id then return end
  local turns = turns_key(record.caller, record.session)
  redis.call('ZADD', turns, score, ref)
  redis.call('ZREM', turns, id)
end

-- The call's turn and its score, unless it has none or its session was deleted.
local function turn_of(id, old)
  local score = tonumber(redis.call('ZSCORE', turns_key(old.caller, old.session), id))
  local turn = old.in_session == '1' and score and fields_of(turn_key(old.caller, id))
  if turn and turn.started == old.started then return turn, score end
end

local function keep_open(call, old, record, account)
  redis.call('HSET', call, 'partition', old.caller, 'account', account,
    'keep_record', args.session_retention_ms)
  redis.call('HSETNX', call, 'state', 'running')
  local sender = record.depth and cmsgpack.unpack(old.message).caller
  record.calling_agent = sender and sender.agent_id
  record.bytes = #old.message + #old.task
end

local function keep_ended(id, call, old, record, turn)
  local log = agent .. ':log:' .. id
  record.state, record.code = records.outcome(old.ending)
  record.dispatched, record.ended = record.started, tonumber(old.ended)
  record.seq, record.number = tonumber(old.seq), tonumber(old.number)
  record.rating = turn and tonumber(turn.rating)
  record.has_no_log = record.seq > 0 and redis.call('EXISTS', log) == 0

  record.kept_until = expiry_of(call) or record.ended + old.keep
  local ended = record.kept_until - old.keep
  record.log_until = expiry_of(log) or ended + old.keep_log
  record.expires_at = math.max(record.kept_until, record.log_until,
    turn and expiry_of(turn_key(old.caller, id)) or ended + args.session_retention_ms)
  redis.call('PERSIST', call)
  redis.call('PERSIST', log)

  redis.call('HSET', call, 'state', record.state)
  redis.call('HDEL', call, 'result')
  local result = record.state == 'completed' and (old.result or turn and turn.reply)
  local written = (result and records.put_result(call, result) or 0)
    + (turn and records.put_message(call, old.session, id, turn.question) or 0)
  copied = copied + written
  record.bytes = written + #old.task + #old.ending + (record.has_no_log and 0 or old.size)
end

local convert = {}

function convert.call(item)
  local id, call = item.name, agent .. ':call:' .. item.name
  local caller, known_ref = unpack(redis.call('HMGET', call, 'caller', 'ref'))
  if known_ref or not caller then return true end -- It is converted already, or has expired.

  local old = fields_of(call)
  local turn, score = turn_of(id, old)
  local started, depth = tonumber(old.started), tonumber(old.depth)
  local ref = records.claim_ref(id, caller, started)
  redis.call('HSET', call, 'ref', ref)
  local record = {
    caller = caller, session = old.session, content = id, started = started,
    fingerprint = string.sub(old.fingerprint, 1, FINGERPRINT_LENGTH), depth = depth > 0 and depth,
    origin = (depth > 0 or item.account == 'platform') and '', -- Format 1 did not record it.
    vocabulary = old.vocabulary ~= 'call' and old.vocabulary, context_id = old.context_id,
    in_session = turn ~= nil, erased = old.in_session == '1' and not turn,
    is_async = old.task ~= '', resumable = old.resumable == '1',
  }
  if old.ended then
    keep_ended(id, call, old, record, turn)
  else
    keep_open(call, old, record, item.account)
  end
  redis.call('HDEL', call,
    'fingerprint', 'resumable', 'vocabulary', 'context_id', 'outcome', 'number')
  records.add(ref, record, item.account, score, not old.ended and old.size)
  if turn then replace_turn(record, id, ref, score) end
  converted = converted + 1
  return true
end

-- A turn whose call has expired, or that the platform added without one.
local function convert_turn(item, id, score, turn)
  local caller, started, ending = item.caller, tonumber(turn.started), turn.ending or DATA_LOST
  -- An imported turn began and ended in one script.
  local imported = turn.ended == turn.started or records.exists_for(id, caller)
  local ref = imported and records.imported_ref(id, caller)
    or records.claim_ref(id, caller, started)
  local call, ended = agent .. ':call:' .. ref, tonumber(turn.ended) or started
  redis.call('HSET', call, 'ref', ref, 'ending', ending)
  local written = records.put_message(call, item.name, id, turn.question)
    + records.put_result(call, turn.reply or '')

  local expired_at = math.min(ended, clock.ms)
  local record = {
    caller = caller, session = item.name, content = ref, in_session = true, imported = imported,
    started = started, dispatched = not imported and started, ended = ended,
    rating = tonumber(turn.rating), has_no_log = true, seq = not imported and UNKNOWN_SEQ,
    log_until = expired_at, kept_until = expired_at, bytes = written + #ending,
    expires_at = expiry_of(turn_key(caller, id)) or started + args.session_retention_ms,
  }
  record.state, record.code = records.outcome(ending)
  records.add(ref, record, item.account, score)
  replace_turn(record, id, ref, score)
  converted, copied = converted + 1, copied + written
end

function convert.turns(item)
  local entries = redis.call('ZRANGE', turns_key(item.caller, item.name), 0, -1, 'WITHSCORES')
  for i = 1, #entries, 2 do
    if not has_room() then return false end
    local turn = fields_of(turn_key(item.caller, entries[i]))
    if turn.started then convert_turn(item, entries[i], tonumber(entries[i + 1]), turn) end
  end
  return true
end

-- Format 2 lists each day's callers.
function convert.stats(item)
  local counts = agent .. ':stats:' .. item.name .. ':' .. item.caller
  local callers, calls = agent .. ':callers:' .. item.name, redis.call('HGET', counts, 'calls')
  if calls and not redis.call('ZSCORE', callers, item.caller) then
    redis.call('ZADD', callers, calls, item.caller)
    local expires_at = math.max(expiry_of(counts) or 0, expiry_of(callers) or 0)
    if expires_at > 0 then redis.call('PEXPIREAT', callers, expires_at) end
    converted = converted + 1
  end
  return true
end

local finished = 0
for _, item in ipairs(args.items) do
  if not (has_room() and convert[args.kind](item)) then break end
  finished = finished + 1
end
return {finished = finished, converted = converted}
