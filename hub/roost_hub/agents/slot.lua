-- The keys of the agent whose slot the script runs in.
local blobs = require('store.blobs')
local outbox = require('store.outbox')
local upkeep = require('agents.upkeep')

local slot = {
  record = KEYS[1],
  presence = KEYS[1] .. ':presence',
  listed = KEYS[1] .. ':listed', -- Exists while the directory or the board lists the agent.
  deleted = KEYS[1] .. ':deleted', -- Exists while a deleted agent's id may not be used again.
  revoked = KEYS[1] .. ':revoked', -- Exists once the agent is revoked for good.
  ended_calls = {},
  to_wake = {}, -- For each instance that may have new work, its node.
}

function slot.call_key(id) return KEYS[1] .. ':call:' .. id end

-- Whether the agent will never connect again.
function slot.is_gone()
  return redis.call('EXISTS', slot.record) == 0 or redis.call('EXISTS', slot.revoked) == 1
end

-- Add the script's side effects to its result. See ScriptResult in slots.py.
function slot.result(fields)
  fields.ended, fields.to_wake = slot.ended_calls, {}
  for id, node in pairs(slot.to_wake) do table.insert(fields.to_wake, {id = id, node = node}) end
  fields.has_events = fields.has_events or outbox.was_added_to
  fields.upkeep_in_ms, fields.has_dropped_blobs = upkeep.in_ms, blobs.was_dropped
  return fields
end

return slot
