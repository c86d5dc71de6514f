local clock = require('store.clock')
local outbox = require('store.outbox')
local slot = require('agents.slot')
local upkeep = require('agents.upkeep')
local history = require('calls.history')
local records = require('calls.record')
local stored_bytes = require('calls.stored_bytes')
local _, args = ...

local BATCH, ARCHIVE_BATCH = 200, 20

local function due_in(key, time, most)
  return redis.call('ZRANGE', key, 0, time, 'BYSCORE', 'LIMIT', 0, most)
end

local function first_due(key) return tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2]) end

local function expire(ref, record)
  if clock.ms >= record.expires_at then return records.remove(ref, record) end
  records.drop_content(record)
  records.save_ended(ref, record)
end

local function purge(ref, record)
  local account = records.account_of(record)
  if record.in_session then history.unlist_session(record.caller, record.session) end
  records.remove(ref, record)
  if stored_bytes.of(account) == 0 then outbox.add({type = 'calls_purged', account = account}) end
end

-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('DEL', upkeep.key)
for _, each in ipairs(args.reported) do stored_bytes.note_reported(each.account, each.bytes) end

local is_deleted, to_archive, tidied = redis.call('EXISTS', slot.record) == 0, {}, 0
-- Callbacks are made from the records, so a purge waits until the outbox is empty.
local has_events = is_deleted and redis.call('XLEN', outbox.key) > 0
if is_deleted and not has_events then
  for _, key in ipairs({records.to_archive, records.to_expire}) do
    for _, ref in ipairs(due_in(key, '+inf', BATCH)) do
      purge(ref, records.load(ref))
      tidied = tidied + 1
    end
  end
elseif not is_deleted then
  for _, ref in ipairs(due_in(records.to_expire, clock.ms, BATCH)) do
    expire(ref, records.load(ref))
    tidied = tidied + 1
  end
  for i, ref in ipairs(due_in(records.to_archive, clock.ms, ARCHIVE_BATCH)) do
    to_archive[i] = records.summary(ref, records.load(ref))
  end
end

local unreported = stored_bytes.unreported(BATCH)
local has_open_calls = redis.call('EXISTS', records.list_key('open', '')) == 1
local next_check = math.min(
  first_due(records.to_archive) or math.huge, first_due(records.to_expire) or math.huge)
if is_deleted and next_check < math.huge then next_check = clock.ms end
-- While calls keep coming, checks recur, so that the calls need not ask for them.
if has_open_calls or has_events or #unreported + #args.reported > 0 then
  next_check = math.min(next_check, clock.ms + upkeep.INTERVAL_MS)
end
next_check = math.max(next_check, clock.ms + 1)
if next_check < math.huge then redis.call('SET', upkeep.key, next_check) end
upkeep.in_ms = nil

return slot.result({
  to_archive = to_archive, unreported = unreported, has_more = tidied >= BATCH,
  next_check_ms = next_check < math.huge and next_check - clock.ms or 0, has_events = has_events,
})
