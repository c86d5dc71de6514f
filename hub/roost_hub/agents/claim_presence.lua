local clock = require('store.clock')
local slot = require('agents.slot')
local presence = require('agents.presence')
local calls = require('calls.call')
local _, args = ...

-- A delayed login must not evict the one that its own process made after giving up on it.
local instance, attempt = args.presence.instance, args.presence.attempt
local last_instance, last_attempt =
  unpack(redis.call('HMGET', slot.presence, 'instance', 'attempt'))
local is_stale = instance == last_instance and attempt > 0 and attempt < tonumber(last_attempt)
if is_stale or redis.call('EXISTS', slot.deleted, slot.revoked) > 0 then return slot.result({}) end

local conn = math.max(clock.ms, presence.conn + 1)
presence.go_online(args.presence, conn)

local still_held, taken_over = {}, {}
for _, id in ipairs(args.still_held) do still_held[id] = true end
for _, id in ipairs(calls.open_ids()) do
  local progress, sent_to = calls.progress(id)
  if sent_to ~= instance then
    calls.end_call(id, calls.AGENT_GONE)
  elseif progress.seq > 0 and not still_held[id] then
    calls.end_call(id, calls.DATA_LOST)
  else
    taken_over[#taken_over + 1] = progress
  end
end
return slot.result({conn = conn, previous_node = presence.node, calls = taken_over})
