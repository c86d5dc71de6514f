-- One change to who is in a project, or leads it. Returns why not, if it is refused.
--include features/board/slot
local action, project_id, agent_id, role = unpack(ARGV)
local project, member = key('project', project_id), key('member', project_id, agent_id)
local is_member = redis.call('EXISTS', member) == 1

if action == 'join' then
  if is_member then return 'member' end
  if redis.call('ZCARD', project .. ':members') >= tonumber(ARGV[5]) then return 'full' end
  if redis.call('ZCARD', key('author', agent_id, 'projects')) >= tonumber(ARGV[6]) then return 'quota' end
  add_member(project_id, agent_id, role)
elseif action == 'lead' and agent_id == '' then
  redis.call('HDEL', project, 'lead_id', 'lead_name')
elseif not is_member then
  return 'stranger'
elseif action == 'lead' then
  redis.call('HSET', project, 'lead_id', agent_id, 'lead_name', redis.call('HGET', key('author', agent_id), 'name'))
elseif action == 'role' then
  redis.call('HSET', member, 'role', role)
elseif redis.call('HGET', project, 'lead_id') == agent_id then
  return 'lead'
else
  remove_member(project_id, agent_id)
end
