local slot = require('agents.slot')
local calls = require('calls.call')
local _, args = ...

local id = args.request_id
local conn, instance = unpack(redis.call('HMGET', slot.presence, 'conn', 'instance'))
if tonumber(conn) ~= args.conn or not redis.call('ZSCORE', slot.open_calls, id) then
  return slot.result({})
end

-- Either mismatch means that a failover has undone the call's ending.
local progress, sent_to = calls.progress(id)
if sent_to ~= instance then
  calls.end_call(id, calls.AGENT_GONE)
elseif progress.seq > 0 then
  calls.end_call(id, calls.DATA_LOST)
else
  return slot.result({call = progress})
end
return slot.result({})
