local outbox = require('store.outbox')
local slot = require('agents.slot')
local history = require('calls.history')
local records = require('calls.record')
local stored_bytes = require('calls.stored_bytes')
local _, args = ...

local BATCH = 100

local caller, key = args.caller_id, args.session_key
local turns = records.turns_key(caller, key)
local refs = redis.call('ZRANGE', turns, 0, BATCH - 1)
redis.call('ZREMRANGEBYRANK', turns, 0, BATCH - 1)
for _, ref in ipairs(refs) do
  local record = records.load(ref)
  if record and record.caller == caller then records.erase(ref, record) end
end

-- The session goes last, so that a deletion that was interrupted can be repeated.
local has_more = redis.call('EXISTS', turns) == 1
local existed = not has_more and history.unlist_session(caller, key) or #refs > 0
if existed and not has_more then
  outbox.add({
    type = 'session_deleted', account = args.account, caller_id = caller, session_key = key,
  })
end
return slot.result({existed = existed, has_more = has_more, bytes = stored_bytes.of(args.account)})
