-- The lasting record of each call. Its fields are those of CallRecord (see record.py).
--
-- A record is small and has no content. The content is first in the keys of the call, which
-- `content` names, then in the blob `blob`, and finally nowhere. Fields that have their default
-- are left out, since a store may hold millions of records.
--
-- A record is named by its `ref`. That is the request id, followed by a line feed and more if
-- several records have that id, or the record is a turn that was imported without a call.
local clock = require('store.clock')
local blobs = require('store.blobs')
local slot = require('agents.slot')
local upkeep = require('agents.upkeep')
local questions = require('calls.questions')
local stored_bytes = require('calls.stored_bytes')

local agent = KEYS[1]
local records = {
  OVERHEAD_BYTES = 1024, -- What a record counts for in its account's quota.
  LARGE_BYTES = 262144, -- Larger content is archived as soon as its call has ended.
  FINGERPRINT_LENGTH = 24,
  -- Every record of a call that has ended is in one of these two, scored by when it is due.
  to_archive = agent .. ':records:to_archive',
  to_expire = agent .. ':records:to_expire',
}

local function key(ref) return agent .. ':record:' .. ref end

function records.log_key(name) return agent .. ':log:' .. name end

function records.turns_key(caller, session)
  return agent .. ':turns:' .. caller .. ':' .. session
end

-- `group` is 'open' or a final state. `whose` is a caller's id, or '' for everybody's.
function records.list_key(group, whose) return agent .. ':calls:' .. group .. ':' .. whose end

-- The owner still sees a call whose session was deleted, but its caller does not.
function records.erased_of(caller) return caller .. ':erased' end

function records.shared_ref(id, caller) return id .. '\n' .. caller end

function records.imported_ref(id, caller) return id .. '\n' .. caller .. '\nimported' end

function records.load(ref)
  local packed = redis.call('GET', key(ref))
  return packed and cmsgpack.unpack(packed) or nil
end

function records.save(ref, record) redis.call('SET', key(ref), cmsgpack.pack(record)) end

function records.account_of(record) return record.account or record.caller end

-- A caller's call with this request id. Returns the ref and the record.
function records.of_caller(id, caller)
  for _, ref in ipairs({id, records.shared_ref(id, caller)}) do
    local record = records.load(ref)
    if record and record.caller == caller then return ref, record end
  end
end

-- The same, for a turn of a session, which may have been imported.
function records.turn_of_caller(id, caller)
  local ref, record = records.of_caller(id, caller)
  if record and record.in_session then return ref, record end
  ref = records.imported_ref(id, caller)
  return ref, records.load(ref)
end

-- The latest call with this request id, whoever made it.
function records.latest(id)
  local ref = redis.call('HGET', slot.call_key(id), 'ref')
  if ref then return ref, records.load(ref) end
  local first = records.load(id)
  local later = first and first.later_ref and records.load(first.later_ref)
  if later then return first.later_ref, later end
  return id, first
end

local function lists_of(record)
  local group = record.state or 'open'
  local whose = record.erased and records.erased_of(record.caller) or record.caller
  return records.list_key(group, ''), records.list_key(group, whose)
end

-- Returns the record's score, with which `list` puts it back in its place.
local function unlist(ref, record)
  local everybodys, callers = lists_of(record)
  local score = redis.call('ZSCORE', everybodys, ref)
  redis.call('ZREM', everybodys, ref)
  redis.call('ZREM', callers, ref)
  return score
end

local function list(ref, record, score)
  if not score then return end -- An imported turn is in no list.
  for _, each in ipairs({lists_of(record)}) do redis.call('ZADD', each, score, ref) end
end

local function set_bytes(record, bytes)
  stored_bytes.add(records.account_of(record), bytes - record.bytes)
  record.bytes = bytes
end

-- Save the record of a call that has ended, and say when something is next to be done with it.
function records.save_ended(ref, record)
  local queue, due = records.to_expire, record.expires_at
  if record.content and (record.in_session or record.is_async) then
    queue, due = records.to_archive, record.bytes > records.LARGE_BYTES and 0 or record.log_until
  elseif record.content then
    due = record.log_until
  elseif record.blob and not record.in_session then
    due = record.kept_until
  end
  redis.call('ZREM', records.to_archive, ref)
  redis.call('ZADD', queue, due, ref)
  records.save(ref, record)
  upkeep.request(due)
end

function records.add(ref, record, content_bytes)
  record.started, record.bytes = clock.ms, 0
  set_bytes(record, records.OVERHEAD_BYTES + content_bytes)
  list(ref, record, not record.imported and clock.us)
  records.save(ref, record)
end

-- `summary` has the fields that an ending gives a record. `log_bytes` have been counted already.
function records.finish(ref, record, summary, log_bytes, other_bytes)
  local score = unlist(ref, record)
  for name, value in pairs(summary) do record[name] = value end
  record.ended, record.bytes = clock.ms, record.bytes + log_bytes
  set_bytes(record, record.bytes + other_bytes)
  list(ref, record, score)
  records.save_ended(ref, record)
end

-- Remove the keys that hold the content of a call that has ended.
function records.unlink_content(record)
  local name = record.content
  if not name then return end
  local message_blob = redis.call('HGET', slot.call_key(name), 'message_blob')
  redis.call('UNLINK', slot.call_key(name), records.log_key(name))
  questions.clear(name)
  if message_blob then blobs.drop(message_blob) end
  record.content = nil
end

function records.drop_content(record)
  records.unlink_content(record)
  if record.blob then blobs.drop(record.blob) end
  record.blob = nil
  set_bytes(record, records.OVERHEAD_BYTES)
end

-- Remove everything about a call that has ended.
function records.remove(ref, record)
  redis.call('ZREM', records.to_archive, ref)
  redis.call('ZREM', records.to_expire, ref)
  unlist(ref, record)
  records.drop_content(record)
  set_bytes(record, 0)
  if record.in_session then
    redis.call('ZREM', records.turns_key(record.caller, record.session), ref)
  end
  redis.call('DEL', key(ref))
end

-- The call's caller is using its request id again. It stays in the lists, under another ref.
function records.retire(ref, record)
  local score, new_ref = unlist(ref, record), string.format('%s\n%.0f', ref, clock.us)
  redis.call('ZREM', records.to_archive, ref)
  redis.call('ZREM', records.to_expire, ref)
  redis.call('DEL', key(ref))
  records.drop_content(record)
  list(new_ref, record, score)
  records.save_ended(new_ref, record)
end

-- The call's session is being deleted. An open call goes on, as if it had had none.
function records.erase(ref, record)
  if record.imported then return records.remove(ref, record) end
  local score = unlist(ref, record)
  record.in_session, record.erased = nil, true
  list(ref, record, score)
  if not record.ended then return records.save(ref, record) end
  records.drop_content(record)
  records.save_ended(ref, record)
end

-- A loaded record as a CallRecord, without what only its content has. It must not be saved again.
function records.summary(ref, record)
  record.ref = ref
  if record.ended then
    record.is_task_gone = clock.ms >= record.kept_until
    record.is_log_gone =
      record.has_no_log or (not record.in_session and clock.ms >= record.log_until)
  else
    local state, seq, dispatched =
      unpack(redis.call('HMGET', slot.call_key(record.content), 'state', 'seq', 'dispatched'))
    record.state, record.seq, record.dispatched = state, seq, dispatched or nil
  end
  return record
end

return records
