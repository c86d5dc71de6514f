local slot = require('agents.slot')
local instances = require('agents.instances')
local presence = require('agents.presence')
local calls = require('calls.call')
local queue = require('calls.queue')
local _, args = ...

local BATCH = 200

-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('HDEL', slot.presence, '')
if args.for_good and redis.call('EXISTS', slot.record) == 1 then
  redis.call('SET', slot.revoked, 1)
end

local conn, fences_all, fences_any = presence.conn + 1, args.token_hash == '', false
for _, instance in ipairs(instances.all()) do
  if args.token_hash == '' or args.token_hash == instance.token_hash then
    fences_all, fences_any = fences_all or not instance.replica, true
    presence.evict(instance, conn)
  end
end
if presence.conn > 0 and (fences_all or fences_any) then
  redis.call('HSET', slot.presence, 'conn', conn, 'revoked', 1)
  if fences_all then presence.fence_all(conn) end
end

local is_gone = slot.is_gone()
if is_gone then
  for _, id in ipairs(queue.first_due('+inf', BATCH)) do calls.end_call(id, calls.AGENT_REMOVED) end
end
return presence.result({conn = conn, has_more = is_gone and queue.size() > 0})
