-- The keys of the agent whose slot the script runs in.
local outbox = require('store.outbox')

local slot = {
  record = KEYS[1],
  presence = KEYS[1] .. ':presence',
  open_calls = KEYS[1] .. ':open',
  listed = KEYS[1] .. ':listed', -- Exists while the directory or the board lists the agent.
  deleted = KEYS[1] .. ':deleted', -- Exists while a deleted agent's id may not be used again.
  revoked = KEYS[1] .. ':revoked', -- Exists once the agent is revoked for good.
  ended_calls = {},
}

-- Add the script's side effects to its result. See ScriptResult in slots.py.
function slot.result(fields)
  fields.ended = slot.ended_calls
  fields.has_events = fields.has_events or outbox.was_added_to
  return fields
end

return slot
