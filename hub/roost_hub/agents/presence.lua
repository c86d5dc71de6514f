-- An agent's presence, as it was when the script began.
local clock = require('store.clock')
local outbox = require('store.outbox')
local slot = require('agents.slot')
local calls = require('calls.call')

local node, conn, seen, wait_until, resumes =
  unpack(redis.call('HMGET', slot.presence, 'node', 'conn', 'seen', 'wait_until', 'resumes'))

local presence = {
  node = node or '', -- Empty while the agent is offline.
  conn = tonumber(conn) or 0, -- Grows with every login, and fences the earlier ones.
  seen = tonumber(seen),
  wait_until = tonumber(wait_until) or 0,
}

local function announce(online)
  if redis.call('HGET', slot.presence, 'report_status') == '1' then
    outbox.add({type = 'status', online = online})
  end
  if redis.call('EXISTS', slot.listed) == 1 then outbox.add({type = 'listing'}) end
end

function presence.go_online(record, new_conn)
  local fields = {'conn', new_conn, 'seen', clock.ms, 'wait_until', 0, 'revoked', 0}
  for name, value in pairs(record) do
    fields[#fields + 1] = name
    fields[#fields + 1] = value == true and 1 or value or 0
  end
  redis.call('HSET', slot.presence, unpack(fields))
  redis.call('PERSIST', slot.presence)
  if presence.node == '' then announce(true) end
end

-- The calls of an agent that can resume wait until `deadline`. Any others end now.
-- Returns the deadline, or 0 if nothing waits.
function presence.go_offline(deadline)
  if presence.node ~= '' then announce(false) end
  if resumes ~= '1' or deadline <= clock.ms then
    deadline = 0
    for _, id in ipairs(calls.open_ids()) do calls.end_call(id, calls.AGENT_GONE) end
  end
  redis.call('HSET', slot.presence, 'node', '', 'wait_until', deadline)
  -- Kept for a day, so that a node that was cut off from the store still finds itself fenced.
  if deadline == 0 then redis.call('PEXPIRE', slot.presence, 86400000) end
  return deadline
end

return presence
