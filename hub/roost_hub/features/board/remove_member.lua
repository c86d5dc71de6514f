local members = require('features.board.members')
local _, args = ...

if not members.has(args.project_id, args.agent_id) then return {outcome = 'not_member'} end
if members.is_lead(args.project_id, args.agent_id) then return {outcome = 'is_lead'} end
members.remove(args.project_id, args.agent_id)
return {outcome = 'removed'}
