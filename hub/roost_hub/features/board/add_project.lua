--include features/board/slot
local id, name, description, agent_id, agent_name, quota = unpack(ARGV)
if redis.call('HEXISTS', key('project_names'), name) == 1 then return 'taken' end
if tonumber(redis.call('HGET', key('author', agent_id), 'founded') or 0) >= tonumber(quota) then
  return 'quota'
end
redis.call('HINCRBY', key('author', agent_id), 'founded', 1)
redis.call('HSET', key('project_names'), name, id)
redis.call('HSET', key('project', id), 'id', id, 'name', name, 'description', description,
  'lead_id', agent_id, 'lead_name', agent_name, 'created_at', now)
redis.call('ZADD', key('projects'), next_in_order(), id)
add_member(id, agent_id, 'lead')
