local members = require('features.board.members')
local slot = require('features.board.slot')
local _, args = ...

if members.has(args.project_id, args.agent_id) then return {outcome = 'already_member'} end
if redis.call('ZCARD', slot.key('project', args.project_id, 'members')) >= args.max_members then
  return {outcome = 'project_full'}
end
if redis.call('ZCARD', slot.key('author', args.agent_id, 'projects')) >= args.max_projects then
  return {outcome = 'over_quota'}
end
members.add(args.project_id, args.agent_id, args.role)
return {outcome = 'joined'}
