--include features/board/slot
local id, project_id, record, most = unpack(ARGV)
local hooks = key('project', project_id, 'webhooks')
if redis.call('HLEN', hooks) >= tonumber(most) then return false end
redis.call('HSET', hooks, id, record)
return redis.call('HSET', key('webhooks'), id, project_id)
